// Writing the files of a repository.
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { toSafetensors } from "../io/checkpoint.ts";
import type { Tensor } from "../tensor/tensor.ts";

/** Writes `${stem}.safetensors` for each of `weights`, with the values that they have at this call, and each of `texts`. */
export async function writeFolder(
  _operation: string,
  folder: string | URL,
  weights: Readonly<Record<string, Record<string, Tensor>>>,
  texts: ReadonlyMap<string, string>,
): Promise<void> {
  const put = (path: string, data: string | Uint8Array) => {
    mkdirSync(dirname(`${folder}/${path}`), { recursive: true });
    writeFileSync(`${folder}/${path}`, data);
  };
  for (const [stem, tensors] of Object.entries(weights)) put(`${stem}.safetensors`, await toSafetensors(tensors));
  for (const [path, text] of texts) put(path, text);
}
