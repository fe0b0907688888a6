import { type ChangeEvent, useEffect, useState } from "react";

import { useSignal } from "../../ui/hooks";
import { Draft, type Save } from "./draft";

type Input = HTMLInputElement | HTMLTextAreaElement;

interface Drafted {
  input: {
    value: string;
    autoComplete: "off";
    onChange: (event: ChangeEvent<Input>) => void;
    onFocus: () => void;
    onBlur: () => void;
  };
  /** The record has changed elsewhere, and the field has not followed since the cursor is in it. */
  isBehind: boolean;
  problem?: string;
  retry: () => void;
}

export function useDraft(name: string, stored: string, save: Save): Drafted {
  const [draft] = useState(() => Draft.of(name, stored, save));
  const { text, isSaved, problem } = useSignal(draft.state);
  const [hasCursor, setHasCursor] = useState(false);
  useEffect(() => {
    if (!hasCursor) draft.follow(stored);
  }, [draft, stored, hasCursor, isSaved]);
  const [isBehind, setIsBehind] = useState(false);
  // While a letter is being saved the two always differ, which says nothing.
  if (isSaved && isBehind !== (hasCursor && text !== stored)) setIsBehind(!isBehind);
  return {
    input: {
      value: text,
      // Otherwise the browser writes the field to disk, in clear, to restore the session.
      autoComplete: "off",
      onChange: ({ target }) => draft.type(target.value),
      onFocus: () => setHasCursor(true),
      // Also for a window that loses the focus, so that a tab left open catches up with the others.
      onBlur: () => setHasCursor(false),
    },
    isBehind,
    problem,
    retry: () => draft.type(text),
  };
}
