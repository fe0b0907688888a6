// A change that waits for the person: it clashes with another device's, or the server refused it.

import { type ReactNode, useCallback, useState } from "react";

import { asSentence } from "../../server/errors";
import type { Held, Pending } from "../../store/database";
import { joinTexts } from "../../store/merge-text";
import { openRow, textOf, type Values } from "../../store/rows";
import type { Store } from "../../store/store";
import { Problem } from "../../ui/forms";
import { useAction, useLoaded, useSignal } from "../../ui/hooks";
import { Link, to } from "../../ui/router";
import { Confirm } from "../../ui/Sheet";
import { useWorkspace } from "../shell/workspace";

const NAME_CHARS = 60;

interface Trouble {
  held: Held;
  pending: Pending;
  mine: Values;
  theirs: Values;
}

async function troubleWith({ db, master }: Store, id: string): Promise<Trouble | null> {
  const [held, pending] = await Promise.all([db.records.get(id), db.outbox.get(id)]);
  if (!held || !pending || pending.state === "queued") return null;
  return {
    held,
    pending,
    mine: await openRow(master, held, held.row),
    theirs: await openRow(master, held, pending.theirs ?? {}),
  };
}

/** Nothing, unless this record is stuck. `isNamed` says which record it is, for a page that shows several. */
export function Stuck({ id, isNamed }: { id: string; isNamed?: boolean }): ReactNode {
  const { store, syncer } = useWorkspace();
  const { value: trouble } = useLoaded(
    useCallback(() => troubleWith(store, id), [store, id]),
    useSignal(syncer.state),
  );
  if (!trouble) return null;
  const { held, pending, mine } = trouble;
  const name = textOf(mine.title ?? mine.name ?? mine.text).slice(0, NAME_CHARS) || "A record";
  return (
    <div
      className="card stack trouble"
      role="group"
      aria-label={pending.state === "clash" ? "Clash" : "Refused change"}
    >
      <h2>{pending.state === "clash" ? "Two devices changed the same words" : "The server refused this change"}</h2>
      {isNamed && <p>{held.table === "notes" ? <Link href={to("note", { id: held.key })}>{name}</Link> : name}</p>}
      {pending.state === "clash" ? <Clash {...trouble} /> : <Refusal {...trouble} />}
    </div>
  );
}

function Side({ label, text, other }: { label: string; text: string; other: string }): ReactNode {
  const shared = new Set(other.split("\n"));
  return (
    <div>
      <h3>{label}</h3>
      <blockquote className="prose excerpt" dir="auto" tabIndex={0}>
        {text.split("\n").map((line, n) => (
          <span key={n}>
            {shared.has(line) || line === "" ? line : <mark>{line}</mark>}
            {"\n"}
          </span>
        ))}
      </blockquote>
    </div>
  );
}

function Clash({ held, mine, theirs }: Trouble): ReactNode {
  const workspace = useWorkspace();
  const action = useAction();
  const columns = Object.keys(theirs);
  // As an edit of what is shown, so that whatever arrives meanwhile is merged and not overwritten.
  const shown = Object.fromEntries(columns.map((column) => [column, mine[column]]));
  const settle = (set: Values): void =>
    action.run(async () => {
      await workspace.edit([{ table: held.table, key: held.key, set, from: shown, settles: true }]);
      document.querySelector("h1")?.focus({ preventScroll: true });
    });
  return (
    <>
      {columns.map((column) => {
        const [one, other, of] = [textOf(mine[column]), textOf(theirs[column]), column === "text" ? "" : `: ${column}`];
        return (
          <div key={column} className="sides">
            <Side label={`Here${of}`} text={one} other={other} />
            <Side label={`On the other device${of}`} text={other} other={one} />
          </div>
        );
      })}
      <Problem text={action.problem} />
      <div className="row">
        {"text" in theirs && (
          <button
            className="primary"
            onClick={() => settle({ ...shown, text: joinTexts(textOf(mine.text), textOf(theirs.text)) })}
          >
            Keep both
          </button>
        )}
        <button onClick={() => settle(shown)}>Keep this one</button>
        <button onClick={() => settle(theirs)}>Keep the other</button>
      </div>
    </>
  );
}

function Refusal({ held, pending }: Trouble): ReactNode {
  const { store, syncer } = useWorkspace();
  const action = useAction();
  const [isAsking, setIsAsking] = useState(false);
  return (
    <>
      <p>{asSentence(pending.refusal ?? "")} The change is kept on this device, and is sent again when you edit it.</p>
      <Problem text={action.problem} />
      <div className="row">
        <button onClick={() => action.run(() => store.retryRefused().then(() => syncer.sync()))}>Try again</button>
        <button onClick={() => setIsAsking(true)}>Discard the change</button>
      </div>
      {isAsking && (
        <Confirm
          title="Discard this change?"
          verb="Discard"
          onConfirm={() => store.discard(held.id)}
          onClose={() => setIsAsking(false)}
        >
          <p>It exists only on this device, so it cannot be brought back.</p>
        </Confirm>
      )}
    </>
  );
}
