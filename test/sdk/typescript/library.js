// An MCP server with resources, prompts and methods of its own, and an agent that uses them all.
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import { z } from "zod";
import { run } from "./transports.js";

function library() {
  const capabilities = { resources: { subscribe: true }, prompts: {}, completions: {}, logging: {}, tasks: { list: {} } };
  const server = new Server({ name: "library", version: "1" }, { capabilities });
  const results = {
    "prompts/list": { prompts: [] },
    "prompts/get": { messages: [] },
    "completion/complete": { completion: { values: [] } },
    "resources/list": { resources: [] },
    "resources/templates/list": { resourceTemplates: [] },
    "resources/read": { contents: [] },
    "tasks/list": { tasks: [] },
  };
  server.fallbackRequestHandler = async (request) => results[request.method] ?? {};
  return server;
}

async function act(transport) {
  const client = new Client({ name: "agent", version: "1" }, { capabilities: { roots: { listChanged: true } } });
  await client.connect(transport);

  const notes = { uri: "file:///notes" };
  await client.ping();
  await client.setLoggingLevel("debug");
  await client.listPrompts();
  await client.getPrompt({ name: "essay" });
  await client.complete({ ref: { type: "ref/prompt", name: "essay" }, argument: { name: "topic", value: "t" } });
  await client.listResources();
  await client.listResourceTemplates();
  await client.readResource(notes);
  await client.subscribeResource(notes);
  await client.unsubscribeResource(notes);
  await client.experimental.tasks.listTasks();
  await client.sendRootsListChanged();

  const call = (method, pages) => client.request({ method, params: { pages } }, z.object({}));
  const show = (outcome) => outcome.then(() => "ok", (error) => error.message).then(console.log);
  await show(call("acme/print", 60));
  await show(call("acme/deleteEverything", 0));
  await show(call("acme/print", 50));
  await show(client.readResource({ uri: "report://q3" }));
  await client.close();
}

await run(library, act);
