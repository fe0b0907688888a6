import type { ReactNode } from "react";

import { messageOf } from "../server/errors";
import { Signal } from "../signal";
import { useSignal } from "./hooks";

const SHOWN_MS = 8000;

const shown = new Signal<{ text: string; undo?: () => Promise<unknown> } | null>(null);
let timer: ReturnType<typeof setTimeout> | undefined;

export function toast(text: string, undo?: () => Promise<unknown>): void {
  shown.set({ text, undo });
  clearTimeout(timer);
  timer = setTimeout(() => shown.set(null), SHOWN_MS);
}

/** For work that has no place of its own to show a failure. */
export const attempt = (work: Promise<unknown>): void => void work.catch((error: unknown) => toast(messageOf(error)));

export function Toasts(): ReactNode {
  const { text, undo } = useSignal(shown) ?? {};
  return (
    <div className="toasts" role="status">
      {text && (
        <p>
          {text}
          {undo && <button onClick={() => attempt(undo().then(() => shown.set(null)))}>Undo</button>}
        </p>
      )}
    </div>
  );
}
