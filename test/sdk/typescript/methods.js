// Prints the name of every request and notification in the official SDK's schema.
import * as types from "@modelcontextprotocol/sdk/types.js";

const unions = [types.ClientRequestSchema, types.ClientNotificationSchema, types.ServerRequestSchema, types.ServerNotificationSchema];
const methods = unions.flatMap((union) => union.options.map((message) => message.shape.method.value));
console.log([...new Set(methods)].join("\n"));
