// Serves the model that csv.ts saved, or the one that MODEL names.
//   deno serve --allow-read --allow-env --host 127.0.0.1 examples/server.ts      or      bun examples/server.ts
//   curl 127.0.0.1:8000 --json '{ "rows": [{ "petal_length": 5.2, "petal_width": null }] }'
import process from "node:process";
import { scope, type Tensor } from "../mod.ts";
import { refuse, serving } from "./requests.ts";
import { loadPredictor } from "./table_model.ts";

/** In deviations from the mean of the training rows. */
const MAX_DISTANCE = 1000;
const { encoder, predict } = await loadPredictor(process.env.MODEL ?? "table.safetensors");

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

export default serving((text) => scope(() => answer(text)));
