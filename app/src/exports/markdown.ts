// The library as a zip of Markdown for Obsidian. The same library gives the same bytes, on any device and any day.

import { Zip, ZipPassThrough } from "fflate";

import { type Bytes, sha256, toHex, utf8 } from "../crypto/primitives";
import { pacer } from "../library/pace";
import type { Book, Note, Shelf } from "../library/shelf";
import { byBook, isoTime } from "./order";

/** A zip keeps local times, so this one reads the same in every zone. */
const FILE_TIME = new Date(2000, 0, 1, 12);
const MAX_NAME_BYTES = 150;
const MAX_ZIP_BYTES = 2 ** 32 - 2 ** 24;
const MAX_ZIP_FILES = 65_535;
const EXTENSIONS: Record<string, string> = { "image/png": "png", "image/webp": "webp", "image/gif": "gif" };

/** Null for a photo that no longer exists. */
export type PhotoLoader = (path: string) => Promise<Blob | null>;

/** A plain URL comes first, so that it is left as it is. */
const MARKUP =
  /(https?:\/\/[\w./?#%=&~:+-]+)|[\\`*_[\]<#$^]|&(?=#?\w+;)|([%=~])(?=\2)|(?<=^[ \t]*)[>+=-]|(?<=^[ \t]*\d{1,9})[.)]/gm;

/** So that a note stays text: no HTML, link, embed, tag, comment, list or formula comes of it. */
const escaped = (text: string): string => text.replace(MARKUP, (sign: string, url?: string) => url ?? `\\${sign}`);

const lines = (text: string): string[] =>
  escaped(
    text
      .replace(/\r\n?/g, "\n")
      .replace(/^[ \t]{4,}|^ *\t/gm, "   ")
      .trim(),
  ).split("\n");
const inline = (text: string): string => lines(text).join(" ");

/** Obsidian's tags have no spaces, and are never all digits. */
function tagOf(idea: string): string {
  const tag = idea
    .replaceAll("+", "-plus")
    .replaceAll("#", "-sharp")
    .replace(/[^\p{L}\p{M}\p{N}\p{Extended_Pictographic}_]+/gu, "-")
    .replace(/^-|-$/g, "");
  return /^\d*$/.test(tag) ? `idea-${tag}` : tag;
}

/** A JSON string is a YAML one, but for the characters that YAML takes for line ends or forbids. */
const quoted = (text: string): string =>
  JSON.stringify(text).replace(
    /[\u007f-\u009f\u2028\u2029\ufffe\uffff]/g,
    (sign) => `\\u${sign.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );

const shortId = async (id: string): Promise<string> => toHex(await sha256(id)).slice(0, 12);

/** One that every system and Obsidian's links can take. */
function fileName(title: string): string {
  const letters = Array.from(title.normalize("NFC").replace(/[\\/:*?"<>|#^[\]\p{Cc}\p{Cs}\s]+/gu, " ")).slice(
    0,
    MAX_NAME_BYTES,
  );
  while (utf8(letters.join("")).length > MAX_NAME_BYTES) letters.pop();
  const name = letters.join("").replace(/^[. ]+|[. ]+$/g, "") || "Untitled";
  return /^(con|prn|aux|nul|com\d|lpt\d)(\.|$)/i.test(name) ? `_${name}` : name;
}

class Archive {
  private readonly parts: Blob[] = [];
  private readonly zip = new Zip((_, chunk) => this.parts.push(new Blob([chunk])));
  private files = 0;
  private bytes = 0;

  add(name: string, content: Bytes): void {
    if (++this.files > MAX_ZIP_FILES || (this.bytes += content.length) > MAX_ZIP_BYTES) {
      throw new Error("The library is too large for one zip. Export it without photos.");
    }
    const file = Object.assign(new ZipPassThrough(name), { mtime: FILE_TIME });
    this.zip.add(file);
    file.push(content, true);
  }

  finish(): Blob {
    this.zip.end();
    return new Blob(this.parts, { type: "application/zip" });
  }
}

function frontMatter(book: Book | undefined, title: string, notes: Note[]): string {
  const tags = [...new Set(notes.flatMap((note) => note.tags.map(tagOf)))].sort();
  const days = notes
    .map((note) => isoTime(note.createdAt).slice(0, 10))
    .filter(Boolean)
    .sort();
  const fields = [
    `title: ${quoted(title)}`,
    book?.author && `author: ${quoted(book.author)}`,
    days.length > 0 && `created: ${days[0]}\nlast_note: ${days.at(-1)}`,
    `notes: ${notes.length}`,
    `tags: [${tags.map(quoted).join(", ")}]`,
  ];
  return ["---", ...fields.filter(Boolean), "---"].join("\n");
}

export async function markdownZip(shelf: Shelf, loadPhoto?: PhotoLoader): Promise<Blob> {
  const [archive, names] = [new Archive(), new Set<string>()];
  const pace = pacer();
  const embed = async (note: Note): Promise<string> => {
    if (!note.photo || !loadPhoto) return "";
    const image = await loadPhoto(note.photo);
    if (!image) return "*This note's photo no longer exists.*";
    const path = `photos/${await shortId(note.id)}.${EXTENSIONS[image.type] ?? "jpg"}`;
    archive.add(path, new Uint8Array(await image.arrayBuffer()));
    return `![Photo](${path})`;
  };
  const wordsOf = ({ text }: Note): string[] =>
    text === null ? ["*This note cannot be decrypted.*"] : text.trim() ? lines(text) : [];

  for (const [book, notes] of byBook(shelf)) {
    const title = book ? book.title : "Notes without a book";
    const blocks = [frontMatter(book, title, notes), `# ${inline(title)}`];
    let chapter = "";
    for (const note of notes) {
      await pace();
      if (note.chapter && note.chapter !== chapter) blocks.push(`## ${inline((chapter = note.chapter))}`);
      const quote = wordsOf(note)
        .map((line) => `> ${line}`.trimEnd())
        .join("\n");
      blocks.push(quote, quote && `^${await shortId(note.id)}`, await embed(note));
      for (const margin of shelf.marginsOf(note))
        blocks.push(`**Note:** ${wordsOf(margin).join("\n")}`, await embed(margin));
      const place = [note.page && `p. ${inline(note.page)}`, note.location !== null && `location ${note.location}`];
      const tags = [...note.tags.map(tagOf), ...(note.isFavourite ? ["favourite"] : [])].map((tag) => `#${tag}`);
      blocks.push([...place, isoTime(note.createdAt).slice(0, 10), tags.join(" ")].filter(Boolean).join(" · "), "---");
    }
    // The older of two books with one name keeps it, so that adding a book renames no file.
    let name = fileName(title);
    if (names.has(name.toLowerCase())) name += ` ${await shortId(book?.id ?? "")}`;
    names.add(name.toLowerCase());
    archive.add(`${name}.md`, utf8(`${blocks.filter(Boolean).join("\n\n")}\n`));
  }
  return archive.finish();
}
