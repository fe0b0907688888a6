import { type ReactNode, useMemo, useState } from "react";

import { removeIdea } from "../../library/edits";
import { byName, isSameName } from "../../library/shelf";
import { count } from "../../ui/format";
import { Icon } from "../../ui/Icon";
import { Page } from "../../ui/Page";
import { goBack, Link, to } from "../../ui/router";
import { Confirm } from "../../ui/Sheet";
import { NoteList } from "../notes/NoteList";
import { useShelf, useWorkspace } from "../shell/workspace";
import { Stuck } from "../sync-state/Stuck";
import { useCanon } from "./canon";
import { IdeaSheet } from "./IdeaSheet";

export function IdeasPage(): ReactNode {
  const [shelf, canon] = [useShelf(), useCanon()];
  const [isAdding, setIsAdding] = useState(false);
  const used = useMemo(() => {
    const byTag = new Map<string, { name: string; notes: number }>();
    for (const name of shelf.notes.flatMap((note) => note.tags)) {
      const seen = byTag.get(name.toLowerCase()) ?? { name, notes: 0 };
      byTag.set(name.toLowerCase(), { ...seen, notes: seen.notes + 1 });
    }
    return byTag;
  }, [shelf]);
  const unused = (names: string[]): string[] => names.filter((name) => !used.has(name.toLowerCase()));
  const inUse = [...used.values()].sort((one, other) => other.notes - one.notes || byName(one.name, other.name));
  const groups: [string, string[]][] = [
    ["In your notes", inUse.map(({ name }) => name)],
    ["Your own, not used yet", unused(shelf.ideas.map((idea) => idea.name))],
    ["From the canon", unused(canon)],
  ];
  const add = (
    <button className="primary" onClick={() => setIsAdding(true)}>
      <Icon name="add" /> Add an idea
    </button>
  );
  return (
    <Page title="Ideas" actions={add}>
      {groups.map(
        ([title, names]) =>
          names.length > 0 && (
            <section key={title} className="stack ruled">
              <h2>{title}</h2>
              <ul className="row">
                {[...new Set(names)].map((name) => (
                  <li key={name}>
                    <Link className="chip large" href={to("idea", { name })}>
                      {name} {used.has(name.toLowerCase()) && <b>{used.get(name.toLowerCase())?.notes}</b>}
                    </Link>
                  </li>
                ))}
              </ul>
            </section>
          ),
      )}
      {isAdding && <IdeaSheet onClose={() => setIsAdding(false)} />}
    </Page>
  );
}

export function IdeaPage({ query }: { query: URLSearchParams }): ReactNode {
  const [workspace, shelf] = [useWorkspace(), useShelf()];
  const name = query.get("name") ?? "";
  const own = shelf.ideas.find((idea) => isSameName(idea.name, name));
  const notes = useMemo(() => shelf.notesOn(name), [shelf, name]);
  const [sheet, setSheet] = useState<"rename" | "remove">();
  const close = (): void => setSheet(undefined);
  const actions = own && (
    <>
      <button onClick={() => setSheet("rename")}>Rename</button>
      <button onClick={() => setSheet("remove")}>Remove</button>
    </>
  );
  return (
    <Page title={own?.name || name || "Idea"} subtitle={own?.description} hasBack actions={actions}>
      {own && <Stuck id={`custom_ideas/${own.id}`} />}
      <NoteList name={`idea ${name}`} notes={notes}>
        No note is filed under this idea yet.
      </NoteList>
      {own && sheet === "rename" && <IdeaSheet idea={own} onClose={close} />}
      {own && sheet === "remove" && (
        <Confirm
          title={`Remove ${own.name}?`}
          verb="Remove"
          onClose={close}
          onConfirm={() => workspace.edit(removeIdea(shelf, own)).then(goBack)}
        >
          <p>It is taken off {count(notes.length, "note")}. The notes themselves stay.</p>
        </Confirm>
      )}
    </Page>
  );
}
