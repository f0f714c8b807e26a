// An MCP server and an agent, written with the official SDK and nothing of irbudget.
//
//   shop.js serve | serve-stdio
//   shop.js streamable URL | sse URL | stdio COMMAND...
import { randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { SSEClientTransport } from "@modelcontextprotocol/sdk/client/sse.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { SSEServerTransport } from "@modelcontextprotocol/sdk/server/sse.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { ProxyAgent, setGlobalDispatcher } from "undici";
import { z } from "zod";

function shop() {
  const server = new McpServer({ name: "shop", version: "1" });
  const reply = (data) => ({ content: [{ type: "text", text: JSON.stringify(data) }], structuredContent: data });
  let orders = 0;
  server.registerTool("order", { inputSchema: { amount: z.number() }, outputSchema: { id: z.string() } }, () => reply({ id: `order-${++orders}` }));
  server.registerTool("cancel", { inputSchema: { id: z.string() } }, () => reply({}));
  return server;
}

function serve() {
  const sessions = new Map();
  const http = createServer(async (req, res) => {
    const url = new URL(req.url, "http://shop");
    if (url.pathname === "/messages") {
      return sessions.get(url.searchParams.get("sessionId")).handlePostMessage(req, res);
    }
    if (url.pathname === "/sse") {
      const transport = new SSEServerTransport("/messages", res);
      sessions.set(transport.sessionId, transport);
      return shop().connect(transport);
    }
    let transport = sessions.get(req.headers["mcp-session-id"]);
    if (!transport) {
      transport = new StreamableHTTPServerTransport({ sessionIdGenerator: randomUUID, onsessioninitialized: (id) => sessions.set(id, transport) });
      await shop().connect(transport);
    }
    return transport.handleRequest(req, res);
  });
  http.listen(0, "127.0.0.1", () => console.log(`listening on ${http.address().port}`));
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

// Node 20's fetch does not read proxy variables by itself.
if (process.env.HTTP_PROXY) setGlobalDispatcher(new ProxyAgent(process.env.HTTP_PROXY));

const [mode, first, ...rest] = process.argv.slice(2);
await {
  serve,
  "serve-stdio": () => shop().connect(new StdioServerTransport()),
  streamable: () => act(new StreamableHTTPClientTransport(new URL(first))),
  sse: () => act(new SSEClientTransport(new URL(first))),
  stdio: () => act(new StdioClientTransport({ command: first, args: rest })),
}[mode]();
