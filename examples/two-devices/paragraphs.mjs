// Reads a text file, however an editor saved it.

import { readFile } from "node:fs/promises";

/**
 * @param {string} path
 * @returns {Promise<string[]>}
 */
export async function readParagraphs(path) {
  const text = decode(await readFile(path), path).replace(/\r\n?/g, "\n").trim();
  // Without blank lines, each line is a paragraph.
  const pieces = text.split(/\n\s*\n/.test(text) ? /\n\s*\n/ : "\n");
  return pieces.map((piece) => piece.replace(/\s+/g, " ").trim().normalize()).filter(Boolean);
}

/**
 * @param {Buffer} bytes
 * @param {string} path
 * @returns {string}
 */
function decode(bytes, path) {
  const encoding = { fffe: "utf-16le", feff: "utf-16be" }[bytes.toString("hex", 0, 2)] ?? "utf-8";
  try {
    const text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
    if (!text.includes("\0")) return text;
  } catch {
    // Reported below.
  }
  throw new Error(`${path} is neither UTF-8 nor UTF-16 with a byte-order mark; save it as UTF-8`);
}
