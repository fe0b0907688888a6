import { type ReactNode, useMemo, useState } from "react";

import { count } from "../../ui/format";
import { Sheet } from "../../ui/Sheet";
import { findSensitive, redact, stretchesOf } from "./sensitive";

interface Props {
  text: string;
  onSend: (text: string) => void;
  onCancel: () => void;
}

/** The only way by which a note's text reaches a model. It works on a copy, so the note never changes. */
export default function ReviewSheet({ text: original, onSend, onCancel }: Props): ReactNode {
  const [text, setText] = useState(original);
  const findings = useMemo(() => findSensitive(text, navigator.language), [text]);
  const kinds = [...new Set(findings.map((finding) => finding.kind))].join(", ");
  const clean =
    text === original
      ? "No address, phone, card or account number was found."
      : "Redacted. Your note itself is unchanged.";
  return (
    <Sheet title="Send this to the AI?" onClose={onCancel}>
      <p className="faint small">
        To find ideas, a model has to read this text and the names of your own ideas. They are sent without end-to-end
        encryption.
      </p>
      <p role="status" className={findings.length > 0 ? "notice" : undefined}>
        {findings.length > 0 ? `Found ${count(findings.length, "private detail")}: ${kinds}.` : clean}
      </p>
      <blockquote className="prose excerpt" dir="auto" tabIndex={0}>
        {stretchesOf(text, findings).map((stretch, n) =>
          stretch.kind ? <mark key={n}>{stretch.text}</mark> : stretch.text,
        )}
      </blockquote>
      <div className="row end">
        <button onClick={onCancel}>Cancel</button>
        <button aria-disabled={findings.length === 0} onClick={() => setText(redact(text, findings))}>
          Redact
        </button>
        <button className="primary" onClick={() => onSend(text)}>
          Send
        </button>
      </div>
    </Sheet>
  );
}
