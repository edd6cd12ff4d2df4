// Serves the model that csv.ts saved, or the one that MODEL names.
//   deno serve --allow-read --allow-env --host 127.0.0.1 examples/server.ts      or      bun examples/server.ts
//   curl 127.0.0.1:8000 --json '{ "rows": [{ "petal_length": 5.2, "petal_width": null }] }'
import process from "node:process";
import { scope, type Tensor } from "../mod.ts";
import { loadPredictor } from "./table_model.ts";

const MAX_BODY_BYTES = 64 * 1024;
/** In deviations from the mean of the training rows. */
const MAX_DISTANCE = 1000;
const { encoder, predict } = await loadPredictor(process.env.MODEL ?? "table.safetensors");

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

/** A row is an object, in which null or nothing is a gap, or else a list with each column that is used. */
function featuresIn(text: string): Tensor {
  const { columns } = encoder;
  const { rows } = Object(JSON.parse(text));
  if (!Array.isArray(rows) || rows.length === 0) throw new Error(`Expected { "rows": [{ ${columns.join(", ")} }, …] }`);
  const named = (row: object) =>
    Array.isArray(row) && row.length === columns.length
      ? Object.fromEntries(columns.map((name, i) => [name, row[i]]))
      : row;
  const x = encoder.encode(rows.map(named));
  if (x.abs().max().item() > MAX_DISTANCE) throw new Error("A value is far outside those that the model learnt from");
  return x;
}

function answer(text: string): Response {
  let x: Tensor;
  try {
    x = featuresIn(text);
  } catch (error) {
    return refuse(400, (error as Error).message);
  }
  return Response.json({ predictions: predict(x) });
}

async function fetch(request: Request): Promise<Response> {
  if (request.method !== "POST") return refuse(405, "Use POST");
  const text = await textOf(request);
  return text === null ? refuse(413, `The limit is ${MAX_BODY_BYTES} bytes`) : scope(() => answer(text));
}

// Bun reads the address from here, and Deno from its flags.
export default { fetch, hostname: "127.0.0.1", port: Number(process.env.PORT ?? 8000) };
