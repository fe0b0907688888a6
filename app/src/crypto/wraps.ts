// The master key, wrapped under a passkey, a PIN or a recovery code.

import { MASTER_KEY_BYTES } from "./master-key";
import type { Bytes } from "./primitives";
import {
  decrypt,
  encrypt,
  fromBase64,
  gcmKey,
  hkdf,
  hkdfSecret,
  pbkdf2,
  randomBytes,
  toBase64,
  utf8,
} from "./primitives";

const SALT_BYTES = 32;
const PIN_ROUNDS = 600_000;
export const PIN_DIGITS = 6;
/** Crockford's alphabet, which has no letter that looks like a digit. */
const CODE_ALPHABET = "0123456789ABCDEFGHJKMNPQRSTVWXYZ";
const CODE_LENGTH = 24;

export interface Wrap {
  wrapped_key: string;
  iv: string;
  salt: string;
  credential_id?: string;
  rp_id?: string;
}

/** Derives the wrapping key for a wrap's salt. */
export type Lock = (salt: Bytes) => Promise<Bytes>;

export const secretLock =
  (secret: CryptoKey): Lock =>
  (salt) =>
    hkdf(secret, salt, "surfc-master-key-wrap-v1");

export const pinLock =
  (pin: string): Lock =>
  (salt) =>
    pbkdf2(pin, salt, PIN_ROUNDS);

/** The code has 120 random bits, so it needs no stretching. */
export const recoveryLock =
  (code: string): Lock =>
  async (salt) =>
    hkdf(await hkdfSecret(utf8(plainCode(code))), salt, "daybook-recovery-wrap-v1");

export async function wrap(masterKey: Bytes, lock: Lock): Promise<Wrap> {
  const salt = randomBytes(SALT_BYTES);
  const { iv, ciphertext } = await encrypt(await gcmKey(await lock(salt)), masterKey);
  return { wrapped_key: toBase64(ciphertext), iv: toBase64(iv), salt: toBase64(salt) };
}

/** The key in the first wrap that the lock opens. Broken ones are skipped. */
export async function unwrap(wraps: unknown[], lock: Lock): Promise<Bytes | null> {
  for (const candidate of wraps) {
    try {
      const { wrapped_key, iv, salt } = candidate as Wrap;
      const key = await gcmKey(await lock(fromBase64(salt)));
      const raw = await decrypt(key, { iv: fromBase64(iv), ciphertext: fromBase64(wrapped_key) });
      if (raw.length === MASTER_KEY_BYTES) return raw;
    } catch {
      // It belongs to another passkey.
    }
  }
  return null;
}

export function newPin(): string {
  // 250 is the largest multiple of ten that fits a byte, so every digit is as likely.
  const digits = Array.from(randomBytes(64)).filter((byte) => byte < 250);
  return digits
    .slice(0, PIN_DIGITS)
    .map((byte) => byte % 10)
    .join("");
}

export function newRecoveryCode(): string {
  const characters = Array.from(randomBytes(CODE_LENGTH), (byte) => CODE_ALPHABET.charAt(byte % CODE_ALPHABET.length));
  return characters.join("").replace(/.{4}(?!$)/g, "$&-");
}

/** A recovery code as it was meant, whatever its case, spacing and look-alike letters. */
export const plainCode = (typed: string): string =>
  typed
    .normalize("NFKC")
    .toUpperCase()
    .replace(/O/g, "0")
    .replace(/[IL]/g, "1")
    .replace(/[^0-9A-Z]/g, "");
