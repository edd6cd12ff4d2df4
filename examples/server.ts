// Serves the model that csv.ts saved, or the one that MODEL names.
//   deno serve --allow-read --allow-env --host 127.0.0.1 examples/server.ts      or      bun examples/server.ts
//   curl 127.0.0.1:8000 --json '{ "rows": [[6.7, 3.0, 5.2, 2.3]] }'
import process from "node:process";
import { scope, tensor } from "../mod.ts";
import { loadPredictor } from "./table_model.ts";

const MAX_BODY_BYTES = 64 * 1024;
const { columns, predict } = await loadPredictor(process.env.MODEL ?? "table.safetensors");

const refuse = (status: number, error: string) => Response.json({ error }, { status });

/** Null as soon as it passes the limit, whatever the headers claim. */
async function textOf(request: Request): Promise<string | null> {
  const decoder = new TextDecoder();
  let text = "";
  let bytes = 0;
  for await (const piece of request.body ?? []) {
    if ((bytes += piece.length) > MAX_BODY_BYTES) return null;
    text += decoder.decode(piece, { stream: true });
  }
  return text;
}

function rowsIn(text: string): number[][] | null {
  const isValue = (value: unknown) => typeof value === "number" && Number.isFinite(Math.fround(value));
  const isRow = (row: unknown) => Array.isArray(row) && row.length === columns.length && row.every(isValue);
  try {
    const { rows } = JSON.parse(text);
    return Array.isArray(rows) && rows.length > 0 && rows.every(isRow) ? rows : null;
  } catch {
    return null;
  }
}

async function fetch(request: Request): Promise<Response> {
  if (request.method !== "POST") return refuse(405, "Use POST");
  const text = await textOf(request);
  if (text === null) return refuse(413, `The limit is ${MAX_BODY_BYTES} bytes`);
  const rows = rowsIn(text);
  if (!rows) return refuse(400, `Expected { "rows": [[${columns.join(", ")}], …] }, with a number for each`);
  return Response.json({ predictions: scope(() => predict(tensor(rows))) });
}

// Bun reads the address from here, and Deno from its flags.
export default { fetch, hostname: "127.0.0.1", port: Number(process.env.PORT ?? 8000) };
