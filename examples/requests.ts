// What the examples' servers share.
import process from "node:process";

const MAX_BODY_BYTES = 64 * 1024;

export const refuse = (status: number, error: string): Response => Response.json({ error }, { status });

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

/** A default export for `deno serve` and Bun, which gives the body of each POST to `answer`. */
export function serving(answer: (body: string) => Response) {
  async function fetch(request: Request): Promise<Response> {
    if (request.method !== "POST") return refuse(405, "Use POST");
    const text = await textOf(request);
    return text === null ? refuse(413, `The limit is ${MAX_BODY_BYTES} bytes`) : answer(text);
  }
  // Bun reads the address from here, and Deno from its flags.
  return { fetch, hostname: "127.0.0.1", port: Number(process.env.PORT ?? 8000) };
}
