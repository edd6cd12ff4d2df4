// Searches the files that a visitor chooses. They never leave the page.
/// <reference lib="dom" />
import { makeIndex } from "./passages.ts";

const [chooser, query] = document.querySelectorAll("input");
const status = document.querySelector("output")!;
const results = document.querySelector("ol")!;

async function indexChosenFiles(): Promise<void> {
  const read = async (file: File): Promise<[string, string]> => [file.name, await file.text()];
  const files = await Promise.all(Array.from(chooser.files!, read));
  const search = await makeIndex(files, {
    onProgress: ({ loaded }) => status.value = `${(loaded / 1e6).toFixed(0)} MB`,
  });
  query.oninput = () =>
    results.replaceChildren(
      ...search(query.value).map(({ file, text }) =>
        Object.assign(document.createElement("li"), { textContent: `${file}: ${text}` })
      ),
    );
  query.disabled = false;
  status.value = "Ready";
}

chooser.onchange = () => indexChosenFiles().catch((error) => status.value = String(error));
