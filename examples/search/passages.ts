// An index of passages by their meaning, for the command and for the page.
import { Tokenizer } from "@huggingface/tokenizers";
import { type HubOptions, loadPretrained, scope } from "../../mod.ts";

export interface Passage {
  file: string;
  text: string;
}

/** Embeds each paragraph of `files`, given as names and contents. Returns a function that finds the nearest to a query. */
export async function makeIndex(files: [name: string, contents: string][], options: HubOptions = {}) {
  const passages: Passage[] = files.flatMap(([file, contents]) =>
    contents.split(/\n\s*\n/).filter((text) => text.trim()).map((text) => ({ file, text: text.trim() }))
  );
  if (passages.length === 0) throw new Error("There is no text to search");
  const name = "sentence-transformers/all-MiniLM-L6-v2";
  const embed = await loadPretrained("feature-extraction", name, { Tokenizer, ...options });
  const embeddings = embed(passages.map(({ text }) => text));

  // The embeddings have a length of 1, so their products are cosines.
  return (query: string, count = 3): (Passage & { score: number })[] =>
    scope(() => {
      const [scores, places] = embeddings.matmul(embed(query)).topK(Math.min(count, passages.length));
      return Array.from(places.data(), (place, i) => ({ ...passages[place], score: scores.data()[i] }));
    });
}
