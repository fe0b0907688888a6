// The text of a file as people really save it.

export const MAX_FILE_BYTES = 50 * 1024 * 1024;
const SAMPLE_BYTES = 2000;
const MAX_BROKEN_LETTERS = 20;

export function checkSize(bytes: number): void {
  if (bytes > MAX_FILE_BYTES) throw new Error("This file is larger than 50 MB. Split it, and import the parts.");
}

function encodingOf(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  // Without a byte-order mark, UTF-16 still shows by the zero bytes beside its plain letters.
  const sample = bytes.subarray(0, SAMPLE_BYTES);
  const zeros = (parity: number): number => sample.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  if (zeros(1) > sample.length / 8) return "utf-16le";
  return zeros(0) > sample.length / 8 ? "utf-16be" : "utf-8";
}

function isUtf8(bytes: Uint8Array): boolean {
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes) !== undefined;
  } catch {
    return false;
  }
}

export function decodeText(bytes: Uint8Array): string {
  checkSize(bytes.length);
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes);
  // A device may cut a long text in the middle of a letter, which must not cost the whole file.
  const broken = text.split("\ufffd", MAX_BROKEN_LETTERS + 2).length - 1;
  const looksForeign = broken > MAX_BROKEN_LETTERS || (broken > 0 && !/[\u0080-\ufffc]/.test(text));
  if (looksForeign && encodingOf(bytes) === "utf-8" && !isUtf8(bytes))
    throw new Error("This file is not text in UTF-8 or UTF-16. Save it as UTF-8, and try again.");
  return text;
}

export async function readText(file: Blob): Promise<string> {
  checkSize(file.size);
  return decodeText(new Uint8Array(await file.arrayBuffer()));
}
