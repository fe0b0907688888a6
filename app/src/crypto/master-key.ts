// The key of a library, and the formats that it shares with the native clients.

import type { Bytes, Encrypted } from "./primitives";
import {
  decrypt,
  encrypt,
  fromBase64,
  fromUtf8,
  gcmKey,
  hkdf,
  hkdfSecret,
  hmac,
  hmacKey,
  randomBytes,
  toBase64,
  utf8,
} from "./primitives";

export const MASTER_KEY_BYTES = 32;
const NO_SALT = new Uint8Array(32);
const SEALED = /^enc:v([12]):([^.]+)\.([^.]+)$/;

export const isCurrentFormat = (sealed: string): boolean => sealed.startsWith("enc:v2:");

/** The steps and their order are part of the format. */
export function normalise(text: string): string {
  const folded = text.normalize("NFKC").toLowerCase().replace(/\s+/g, " ");
  const characters = Array.from(folded.replace(/\p{Cc}/gu, "").trim());
  const end = characters.findLastIndex((character) => !/\p{P}/u.test(character)) + 1;
  return characters.slice(0, end).join("").trim();
}

export class MasterKey {
  private constructor(
    readonly raw: Bytes,
    private readonly cipher: CryptoKey,
    private readonly tagger: CryptoKey,
    private readonly legacy: CryptoKey[],
  ) {}

  /** The oldest web notes are sealed under a passkey's own secret, so they open only where that is given. */
  static async of(raw: Bytes, passkeySecret?: CryptoKey): Promise<MasterKey> {
    const tagger = await hmacKey(await hkdf(await hkdfSecret(raw), NO_SALT, "surfc-content-tag-v1", 64));
    const legacy = passkeySecret ? [await gcmKey(await hkdf(passkeySecret, NO_SALT, "surfc-note-encryption-v1"))] : [];
    return new MasterKey(raw, await gcmKey(raw), tagger, legacy);
  }

  static generate(): Promise<MasterKey> {
    return MasterKey.of(randomBytes(MASTER_KEY_BYTES));
  }

  async seal(text: string, rowId: string): Promise<string> {
    const { iv, ciphertext } = await encrypt(this.cipher, utf8(text), rowId);
    return `enc:v2:${toBase64(iv)}.${toBase64(ciphertext)}`;
  }

  /** Null for what cannot be decrypted. Text that is not sealed is among that, since anybody could have written it. */
  async open(sealed: string, rowId: string): Promise<string | null> {
    if (sealed === "") return "";
    const [, version, iv, ciphertext] = SEALED.exec(sealed) ?? [];
    if (!iv || !ciphertext) return null;
    for (const key of version === "2" ? [this.cipher] : [this.cipher, ...this.legacy]) {
      try {
        const encrypted = { iv: fromBase64(iv), ciphertext: fromBase64(ciphertext) };
        return fromUtf8(await decrypt(key, encrypted, version === "2" ? rowId : ""));
      } catch {
        // The next key may fit.
      }
    }
    return null;
  }

  /** Equal for the same passage in the same book, and meaningless without the key. */
  contentTag(text: string, bookId: string | null): Promise<string> {
    return hmac(this.tagger, `${normalise(text)}\0${bookId ?? ""}`);
  }

  sealBytes(bytes: Bytes, name: string): Promise<Encrypted> {
    return encrypt(this.cipher, bytes, `file:${name}`);
  }

  openBytes(sealed: Encrypted, name: string): Promise<Bytes> {
    return decrypt(this.cipher, sealed, `file:${name}`);
  }
}
