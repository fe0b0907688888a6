// Passkeys, used only for the secret that their PRF extension gives. The server never sees one.

import brand from "../../../brand.json";
import { type Bytes, hkdfSecret, randomBytes, sha256, toBase64 } from "../../crypto/primitives";

export interface Passkey {
  id: string;
  secret: CryptoKey;
}

const prf = async (): Promise<AuthenticationExtensionsClientInputs> => ({
  prf: { eval: { first: await sha256("surfc-prf-eval-v1") } },
});

const noSecret = (): Error =>
  new Error("This browser or passkey manager cannot encrypt with a passkey. Choose another way below.");

async function prompt(ask: () => Promise<Credential | null>): Promise<PublicKeyCredential> {
  if (!("PublicKeyCredential" in window)) throw noSecret();
  try {
    const credential = await ask();
    if (credential) return credential as PublicKeyCredential;
  } catch (error) {
    if (!(error instanceof DOMException && error.name === "NotAllowedError")) throw error;
  }
  throw new Error("The passkey was not confirmed. Try again, or choose another way below.");
}

async function passkeyOf(credential: PublicKeyCredential): Promise<Passkey | null> {
  const output = credential.getClientExtensionResults().prf?.results?.first;
  const id = toBase64(new Uint8Array(credential.rawId));
  return output ? { id, secret: await hkdfSecret(new Uint8Array(output as ArrayBuffer)) } : null;
}

/** Without `only`, any passkey of this site will do, since an id that was stored may be missing or wrong. */
export async function askPasskey(only?: Bytes): Promise<Passkey> {
  const publicKey: PublicKeyCredentialRequestOptions = {
    challenge: randomBytes(32),
    allowCredentials: only ? [{ type: "public-key", id: only }] : [],
    userVerification: "required",
    extensions: await prf(),
  };
  const passkey = await passkeyOf(await prompt(() => navigator.credentials.get({ publicKey })));
  if (!passkey) throw noSecret();
  return passkey;
}

export async function makePasskey(name: string): Promise<Passkey> {
  const publicKey: PublicKeyCredentialCreationOptions = {
    challenge: randomBytes(32),
    rp: { name: brand.name },
    // A passkey manager replaces a passkey that has the same user id, which would lock out the device that uses it.
    user: { id: randomBytes(16), name, displayName: name },
    pubKeyCredParams: [-7, -257].map((alg) => ({ type: "public-key", alg })),
    authenticatorSelection: { residentKey: "required", userVerification: "required" },
    extensions: await prf(),
  };
  const made = await prompt(() => navigator.credentials.create({ publicKey }));
  if (made.getClientExtensionResults().prf?.enabled !== true) throw noSecret();
  // Security keys give their secret only at a second prompt.
  return (await passkeyOf(made)) ?? askPasskey(new Uint8Array(made.rawId));
}
