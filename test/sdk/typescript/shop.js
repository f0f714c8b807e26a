// An MCP server and an agent, written with the official SDK and nothing of irbudget.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { z } from "zod";
import { run } from "./transports.js";

function shop() {
  const server = new McpServer({ name: "shop", version: "1" });
  const reply = (data) => ({ content: [{ type: "text", text: JSON.stringify(data) }], structuredContent: data });
  let orders = 0;
  server.registerTool("order", { inputSchema: { amount: z.number() }, outputSchema: { id: z.string() } }, () => reply({ id: `order-${++orders}` }));
  server.registerTool("cancel", { inputSchema: { id: z.string() } }, () => reply({}));
  return server;
}

async function act(transport) {
  const client = new Client({ name: "agent", version: "1" });
  await client.connect(transport);
  await client.listTools();
  for (const [name, args] of [["order", { amount: 60 }], ["order", { amount: 50 }], ["cancel", { id: "order-1" }], ["order", { amount: 50 }]]) {
    const result = await client.callTool({ name, arguments: args });
    console.log(result.isError ? result.content[0].text : "ok");
  }
  await client.close();
}

await run(shop, act);
