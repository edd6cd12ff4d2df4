// Serves the model that classify.ts saved, or the one that MODEL names.
//   deno serve -A --host 127.0.0.1 examples/classify_server.ts      or      bun examples/classify_server.ts
//   curl 127.0.0.1:8000 --json '{ "texts": ["A gripping read"] }'
import { Tokenizer } from "@huggingface/tokenizers";
import process from "node:process";
import { InputError, loadPretrained, scope, softmax } from "../mod.ts";
import { refuse, serving } from "./requests.ts";

const model = await loadPretrained("text-classification", process.env.MODEL ?? "./classifier", { Tokenizer });

function predictionsFor(texts: string[]) {
  const [chances, classes] = softmax(model(texts)).topK(1).map((x) => x.data());
  return Array.from(classes, (index, i) => ({ label: model.labels[index], chance: chances[i] }));
}

export default serving((body) => {
  try {
    const { texts } = Object(JSON.parse(body));
    if (!Array.isArray(texts)) return refuse(400, 'Expected { "texts": ["…"] }');
    return Response.json({ predictions: scope(() => predictionsFor(texts)) });
  } catch (error) {
    if (error instanceof InputError || error instanceof SyntaxError) return refuse(400, error.message);
    throw error;
  }
});
