import { type ReactNode, useId, useState } from "react";

import { editIdea, knownIdea } from "../../library/edits";
import { isSameName } from "../../library/shelf";
import { Field, Form, Problem } from "../../ui/forms";
import { useAction } from "../../ui/hooks";
import { Icon } from "../../ui/Icon";
import { Link, to } from "../../ui/router";
import { attempt } from "../../ui/toasts";
import { useShelf, useWorkspace } from "../shell/workspace";
import { useCanon } from "./canon";

/** A name that is not known yet becomes an idea of the reader's own. */
export function IdeaPicker({
  tags,
  onChange,
}: {
  tags: string[];
  onChange: (tags: string[]) => Promise<void>;
}): ReactNode {
  const [workspace, shelf, canon] = [useWorkspace(), useShelf(), useCanon()];
  const [typed, setTyped] = useState("");
  const [action, listId] = [useAction(), useId()];
  const add = async (name: string): Promise<void> => {
    if (!name) return;
    setTyped("");
    const known = knownIdea(shelf, canon, name);
    if (!known) await workspace.edit([editIdea(crypto.randomUUID(), { name })]);
    if (!tags.some((tag) => isSameName(tag, name))) await onChange([...tags, known ?? name]);
  };
  return (
    <Form action={action} onSubmit={() => add(typed.trim())}>
      <div className="row fields">
        <Field
          label="Ideas"
          placeholder="Choose or name one"
          list={listId}
          value={typed}
          onChange={({ target }) => setTyped(target.value)}
        />
        <button>Add idea</button>
      </div>
      <datalist id={listId}>
        {[...new Set([...shelf.ideas.map((idea) => idea.name), ...canon])].map((name) => (
          <option key={name} value={name} />
        ))}
      </datalist>
      <ul className="row">
        {[...new Set(tags)].map((tag) => (
          <li key={tag} className="chip large">
            <Link href={to("idea", { name: tag })}>{tag}</Link>
            <button
              type="button"
              className="bare"
              aria-label={`Take off ${tag}`}
              onClick={() => attempt(onChange(tags.filter((other) => other !== tag)))}
            >
              <Icon name="close" />
            </button>
          </li>
        ))}
      </ul>
      <Problem text={action.problem} />
    </Form>
  );
}
