// Turns the bytes of a text file into text, however it was saved.
import { fail } from "../../errors.ts";

const startsWith = (bytes: Uint8Array, ...prefix: number[]) => prefix.every((byte, i) => bytes[i] === byte);

/** The encoding that the file marks, or for UTF-16, betrays by the zero in every other byte. */
function markedEncoding(bytes: Uint8Array): string | undefined {
  if (startsWith(bytes, 0x50, 0x4b, 3, 4) || startsWith(bytes, 0xd0, 0xcf, 0x11, 0xe0)) {
    fail("readCsv", "this is a spreadsheet or a zip archive, not text; save or unpack it as CSV");
  }
  if (startsWith(bytes, 0xff, 0xfe, 0, 0) || startsWith(bytes, 0, 0, 0xfe, 0xff)) {
    fail("readCsv", "UTF-32 is not supported; save the file as UTF-8");
  }
  if (startsWith(bytes, 0xef, 0xbb, 0xbf)) return "utf-8";
  if (startsWith(bytes, 0xff, 0xfe)) return "utf-16le";
  if (startsWith(bytes, 0xfe, 0xff)) return "utf-16be";
  const head = bytes.subarray(0, 1024),
    zeros = [0, 1].map((parity) => head.filter((byte, i) => byte === 0 && i % 2 === parity).length);
  return Math.max(...zeros) > head.length / 4 ? zeros[1] > zeros[0] ? "utf-16le" : "utf-16be" : undefined;
}

function decodeAs(encoding: string, bytes: Uint8Array): string | undefined {
  // A lenient decoder is several times quicker, and leaves a mark wherever a strict one would have failed.
  const lenient = encoding === "utf-8" ? new TextDecoder().decode(bytes) : undefined;
  if (lenient?.includes("\ufffd") === false) return lenient;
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
  const text = decodeAs("windows-1252", bytes) ?? "\x81",
    odd = text.search(/[^ -~\t\r\n\xa0]{3}|[\x81\x8d\x8f\x90\x9d]|[ÂÃ][^ -~\t\r\n]/);
  if (odd < 0) return text;
  const line = text.slice(0, odd).split("\n").length;
  return fail(
    "readCsv",
    `line ${line} is neither UTF-8 nor Windows-1252; name the file's code page, as in { encoding: "windows-1251" }`,
  );
}

export function decodeText(bytes: Uint8Array, given?: string): string {
  const encoding = markedEncoding(bytes) ?? given;
  const text = decodeAs(encoding ?? "utf-8", bytes) ??
    (encoding ? fail("readCsv", `the file is not valid ${encoding}`) : decodeWestern(bytes));
  if (text.includes("\0")) fail("readCsv", "this is not a text file: it holds zero bytes");
  // DOS ends a file with control-Z.
  return text.endsWith("\x1a") ? text.slice(0, -1) : text;
}
