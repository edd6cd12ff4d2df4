// Turns the bytes of a text file into UTF-8, however it was saved.
import { fail } from "../../errors.ts";
import { ask } from "./options.ts";

export function startsWith(bytes: Uint8Array, prefix: Uint8Array | number[], at = 0): boolean {
  return prefix.every((byte, i) => bytes[at + i] === byte);
}

/** The encoding that the file marks, or for UTF-16, betrays by the zero in every other byte. */
function markedEncoding(bytes: Uint8Array): string | undefined {
  if (startsWith(bytes, [0x50, 0x4b, 3, 4]) || startsWith(bytes, [0xd0, 0xcf, 0x11, 0xe0])) {
    fail("readCsv", "this is a spreadsheet or a zip archive, not text; save or unpack it as CSV");
  }
  if (startsWith(bytes, [0xff, 0xfe, 0, 0]) || startsWith(bytes, [0, 0, 0xfe, 0xff])) {
    fail("readCsv", "UTF-32 is not supported; save the file as UTF-8");
  }
  if (startsWith(bytes, [0xef, 0xbb, 0xbf])) return "utf-8";
  if (startsWith(bytes, [0xff, 0xfe])) return "utf-16le";
  if (startsWith(bytes, [0xfe, 0xff])) return "utf-16be";
  const head = bytes.subarray(0, 1024);
  const zeros = [0, 1].map((parity) => head.filter((byte, i) => byte === 0 && i % 2 === parity).length);
  return Math.max(...zeros) > head.length / 4 ? zeros[1] > zeros[0] ? "utf-16le" : "utf-16be" : undefined;
}

function decodeAs(encoding: string, bytes: Uint8Array): string | undefined {
  let decoder;
  try {
    decoder = new TextDecoder(encoding, { fatal: true });
  } catch {
    fail("readCsv", `this runtime does not know the encoding "${encoding}"`);
  }
  try {
    return decoder.decode(bytes);
  } catch {
    return undefined;
  }
}

/** Western text has its accents one or two at a time; other code pages, and damaged UTF-8, do not read so. */
function decodeWestern(bytes: Uint8Array): string {
  const text = decodeAs("windows-1252", bytes) ?? "\x81";
  const odd = text.search(/[^ -~\t\r\n\xa0]{3}|[\x81\x8d\x8f\x90\x9d]|[ÂÃ][^ -~\t\r\n]/);
  if (odd < 0) return text;
  const line = text.slice(0, odd).split("\n").length;
  return ask(`line ${line} is neither UTF-8 nor Windows-1252, so name the file's own code page`, {
    encoding: "windows-1251",
  });
}

/** By table 3-7 of the Unicode Standard. A decoder would make a string of the whole file to find out. */
function isUtf8(bytes: Uint8Array): boolean {
  for (let at = 0; at < bytes.length;) {
    const lead = bytes[at++];
    if (lead < 0x80) continue;
    if (lead < 0xc2 || lead > 0xf4) return false;
    let least = lead === 0xe0 ? 0xa0 : lead === 0xf0 ? 0x90 : 0x80;
    let most = lead === 0xed ? 0x9f : lead === 0xf4 ? 0x8f : 0xbf;
    for (const end = at + (lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3); at < end; at++, least = 0x80, most = 0xbf) {
      if (!(bytes[at] >= least && bytes[at] <= most)) return false;
    }
  }
  return true;
}

function transcode(bytes: Uint8Array, encoding?: string): Uint8Array {
  const text = encoding ? decodeAs(encoding, bytes) : decodeWestern(bytes);
  return new TextEncoder().encode(text ?? fail("readCsv", `the file is not valid ${encoding}`));
}

/** With no byte-order mark. */
export function toUtf8(bytes: Uint8Array, given?: string): Uint8Array {
  const encoding = markedEncoding(bytes) ?? given;
  const clean = (encoding ?? "utf-8") === "utf-8" && isUtf8(bytes) ? bytes : transcode(bytes, encoding);
  if (clean.includes(0)) fail("readCsv", "this is not a text file: it holds zero bytes");
  // DOS ends a file with control-Z.
  return clean.subarray(startsWith(clean, [0xef, 0xbb, 0xbf]) ? 3 : 0, clean.at(-1) === 0x1a ? -1 : undefined);
}
