// Runs a server or an agent over each of the official SDK's transports, as the command line says:
//
//   SCRIPT serve | serve-stdio
//   SCRIPT streamable URL | sse URL | stdio COMMAND...
import { randomUUID } from "node:crypto";
import { createServer } from "node:http";
import { SSEClientTransport } from "@modelcontextprotocol/sdk/client/sse.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { SSEServerTransport } from "@modelcontextprotocol/sdk/server/sse.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { ProxyAgent, setGlobalDispatcher } from "undici";

function serve(newServer) {
  const sessions = new Map();
  const http = createServer(async (req, res) => {
    const url = new URL(req.url, "http://server");
    if (url.pathname === "/messages") {
      return sessions.get(url.searchParams.get("sessionId")).handlePostMessage(req, res);
    }
    if (url.pathname === "/sse") {
      const transport = new SSEServerTransport("/messages", res);
      sessions.set(transport.sessionId, transport);
      return newServer().connect(transport);
    }
    let transport = sessions.get(req.headers["mcp-session-id"]);
    if (!transport) {
      transport = new StreamableHTTPServerTransport({ sessionIdGenerator: randomUUID, onsessioninitialized: (id) => sessions.set(id, transport) });
      await newServer().connect(transport);
    }
    return transport.handleRequest(req, res);
  });
  http.listen(0, "127.0.0.1", () => console.log(`listening on ${http.address().port}`));
}

export async function run(newServer, act) {
  // Node 20's fetch does not read proxy variables by itself.
  if (process.env.HTTP_PROXY) setGlobalDispatcher(new ProxyAgent(process.env.HTTP_PROXY));

  const [mode, first, ...rest] = process.argv.slice(2);
  await {
    serve: () => serve(newServer),
    "serve-stdio": () => newServer().connect(new StdioServerTransport()),
    streamable: () => act(new StreamableHTTPClientTransport(new URL(first))),
    sse: () => act(new SSEClientTransport(new URL(first))),
    stdio: () => act(new StdioClientTransport({ command: first, args: rest })),
  }[mode]();
}
