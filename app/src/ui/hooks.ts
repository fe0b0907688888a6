import { useCallback, useEffect, useRef, useState, useSyncExternalStore } from "react";

import { messageOf } from "../server/errors";
import type { Signal } from "../signal";

export const useSignal = <Value>(signal: Signal<Value>): Value =>
  useSyncExternalStore(signal.subscribe, () => signal.value);

export interface Action {
  /** Does nothing while an earlier run is under way. */
  run: (work: () => Promise<unknown>) => void;
  isBusy: boolean;
  problem: string | null;
}

/** Something that a person starts and waits for. */
export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, "run">>({ isBusy: false, problem: null });
  const isRunning = useRef(false);
  const run = useCallback((work: () => Promise<unknown>): void => {
    if (isRunning.current) return;
    isRunning.current = true;
    setState({ isBusy: true, problem: null });
    const end = (problem: string | null): void => {
      isRunning.current = false;
      setState({ isBusy: false, problem });
    };
    work().then(
      () => end(null),
      (error: unknown) => end(messageOf(error)),
    );
  }, []);
  return { ...state, run };
}

export interface Loaded<Value> {
  value?: Value;
  error?: unknown;
  problem: string | null;
  reload: () => void;
}

/** Loads again whenever `load` is another function, and keeps the last value meanwhile. */
export function useLoaded<Value>(load: () => Promise<Value>, alsoWhenChanged?: unknown): Loaded<Value> {
  const [state, setState] = useState<{ value?: Value; error?: unknown }>({});
  const [attempt, setAttempt] = useState(0);
  useEffect(() => {
    let isWanted = true;
    load().then(
      (value) => isWanted && setState({ value }),
      (error: unknown) => isWanted && setState((last) => ({ value: last.value, error })),
    );
    return () => void (isWanted = false);
  }, [load, attempt, alsoWhenChanged]);
  const reload = useCallback(() => setAttempt((count) => count + 1), []);
  return { ...state, problem: state.error ? messageOf(state.error) : null, reload };
}

const MAX_KEPT_VALUES = 100;
const kept = new Map<string, unknown>();

/** State that is still there when the person comes back to a screen. It stays out of URLs, which reach servers. */
export function useKept<Value>(name: string, initial: Value): [Value, (value: Value) => void] {
  const [value, setValue] = useState((kept.get(name) as Value | undefined) ?? initial);
  const keep = useCallback(
    (next: Value): void => {
      if (kept.size >= MAX_KEPT_VALUES) kept.clear();
      kept.set(name, next);
      setValue(next);
    },
    [name],
  );
  return [value, keep];
}
