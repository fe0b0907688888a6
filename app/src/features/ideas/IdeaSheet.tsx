import type { ReactNode } from "react";

import { editIdea, knownIdea, renameIdea } from "../../library/edits";
import { type Idea, isSameName } from "../../library/shelf";
import { Field } from "../../ui/forms";
import { go, to } from "../../ui/router";
import { FormSheet } from "../../ui/Sheet";
import { useShelf, useWorkspace } from "../shell/workspace";
import { useCanon } from "./canon";

/** Without an idea, one is added. */
export function IdeaSheet({ idea, onClose }: { idea?: Idea; onClose: () => void }): ReactNode {
  const [workspace, shelf, canon] = [useWorkspace(), useShelf(), useCanon()];
  const save = async (name: string, description: string): Promise<void> => {
    if (!name) throw new Error("An idea needs a name.");
    const known = knownIdea(shelf, canon, name);
    if (known && !(idea && isSameName(idea.name, name))) throw new Error(`There is already an idea called ${known}.`);
    await workspace.edit(
      idea ? renameIdea(shelf, idea, name, description) : [editIdea(crypto.randomUUID(), { name, description })],
    );
    if (idea) go(to("idea", { name }), { replace: true });
  };
  return (
    <FormSheet
      title={idea ? "Rename idea" : "Add an idea"}
      onClose={onClose}
      onSave={(field) => save(field("name"), field("description"))}
    >
      <Field label="Name" name="name" defaultValue={idea?.name} required />
      <Field label="Description" name="description" defaultValue={idea?.description} />
    </FormSheet>
  );
}
