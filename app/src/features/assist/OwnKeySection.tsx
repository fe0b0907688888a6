import { type ReactNode, useCallback } from "react";

import { site } from "../../server/site";
import { Field, Form, Problem } from "../../ui/forms";
import { useAction, useLoaded, useSignal } from "../../ui/hooks";
import { Section } from "../../ui/Page";
import { useWorkspace } from "../shell/workspace";
import { DEFAULT_MODEL, loadOwnKey, type OwnKey, saveOwnKey } from "./own-key";

export function OwnKeySection(): ReactNode {
  const { store } = useWorkspace();
  const { value: own, reload } = useLoaded(useCallback(() => loadOwnKey(store), [store]));
  const hasServerModel = useSignal(site)?.ai;
  const action = useAction();
  const save = async (next: OwnKey | null): Promise<void> => {
    if (next && !/^[!-~]+$/.test(next.key))
      throw new Error("A key has only plain letters, digits and signs, and no spaces.");
    await saveOwnKey(store, next);
    reload();
  };
  return (
    <Section title="AI">
      <p>
        A model can transcribe your photos and find a note's ideas.{" "}
        {hasServerModel ? "This server has one, within your plan." : "This server has none."} With an Anthropic key of
        your own, this device calls Anthropic directly, at your cost. The key stays on this device.
      </p>
      {own ? (
        <div className="row">
          <span className="grow">
            Your key, ending in {own.key.slice(-4)}, is in use with {own.model}.
          </span>
          <button onClick={() => action.run(() => save(null))}>Remove the key</button>
        </div>
      ) : (
        <Form
          action={action}
          className="row fields"
          onSubmit={(field) => save({ key: field("key"), model: field("model") })}
        >
          <Field label="Anthropic key" name="key" type="password" required />
          <Field label="Model" name="model" defaultValue={DEFAULT_MODEL} required />
          <button>Use this key</button>
        </Form>
      )}
      <Problem text={action.problem} />
    </Section>
  );
}
