// Small things in `localStorage`, which has them at once and before any account is known. Never a note or a key.

export function recall(name: string): unknown {
  try {
    return JSON.parse(localStorage.getItem(`daybook.${name}`) ?? "null");
  } catch {
    return null;
  }
}

export function remember(name: string, value: unknown): void {
  try {
    localStorage.setItem(`daybook.${name}`, JSON.stringify(value));
  } catch {
    // It is blocked or full. The value then lasts as long as the page.
  }
}
