export class ServerError extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
    readonly retryAfterMs = 0,
  ) {
    super(message);
  }

  /** Whether the same request would be refused again, whoever is signed in and however long one waits. */
  get isFinal(): boolean {
    return this.code === "limit_reached" || [400, 409, 413, 422].includes(this.status);
  }
}

export class Offline extends Error {
  constructor() {
    super("The server cannot be reached. Check your connection, and try again.");
  }
}

export class SignedOut extends Error {
  constructor() {
    super("Your sign-in has ended. Sign in again; your notes are still on this device.");
  }
}

export const hasCode = (error: unknown, code: string): boolean => error instanceof ServerError && error.code === code;

/** As a sentence for a person. */
export function messageOf(error: unknown): string {
  const text = error instanceof Error ? `${error.name} ${error.message}` : "";
  if (text.includes("QuotaExceeded")) return "This device has no room left. Free some space, and try again.";
  const message = error instanceof Error && error.message ? error.message : "Something went wrong.";
  return asSentence(message);
}

export const asSentence = (words: string): string =>
  words.charAt(0).toUpperCase() + words.slice(1) + (/[.!?]$/.test(words) ? "" : ".");
