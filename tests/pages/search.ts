// Runs the search example in its own markup, with this site as the hub, and reports what it finds.
export default async () => {
  globalThis.process = { env: { HF_ENDPOINT: location.origin } };
  document.body.innerHTML = await (await fetch("example.html")).text();
  await import("../../examples/search/page.ts");
  const [chooser, query] = document.querySelectorAll("input");
  const chosen = new DataTransfer();
  for (const [name, text] of Object.entries(await (await fetch("files.json")).json())) {
    chosen.items.add(new File([text], name));
  }
  chooser.files = chosen.files;
  await chooser.onchange();
  query.value = "feline pets";
  query.oninput?.();
  return [...document.querySelectorAll("output, li")].map(({ textContent }) => textContent);
};
