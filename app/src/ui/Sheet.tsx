import { type ReactNode, useId, useLayoutEffect, useRef } from "react";

import { Form, type FormProps, Problem } from "./forms";
import { useAction } from "./hooks";
import { Icon } from "./Icon";

interface Props {
  title: string;
  onClose: () => void;
  children: ReactNode;
}

/** A modal dialog, open for as long as it is rendered. Focus returns to where it was. */
export function Sheet({ title, onClose, children }: Props): ReactNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useLayoutEffect(() => {
    const [element, opener] = [dialog.current, document.activeElement];
    element?.showModal();
    element?.querySelector<HTMLElement>("input, select")?.focus();
    return () => {
      element?.close();
      if (opener instanceof HTMLElement) opener.focus();
    };
  }, []);
  return (
    <dialog ref={dialog} aria-labelledby={titleId} onCancel={(event) => event.target === dialog.current && onClose()}>
      <div className="sheet-head">
        <h2 id={titleId}>{title}</h2>
        <button type="button" className="bare" aria-label="Close" onClick={onClose}>
          <Icon name="close" />
        </button>
      </div>
      <div className="stack">{children}</div>
    </dialog>
  );
}

/** Asks before something that cannot be taken back. */
export function Confirm({
  verb,
  onConfirm,
  children,
  ...sheet
}: Props & { verb: string; onConfirm: () => Promise<unknown> }): ReactNode {
  const action = useAction();
  return (
    <Sheet {...sheet}>
      <Form action={action} onSubmit={() => onConfirm().then(sheet.onClose)}>
        {children}
        <Problem text={action.problem} />
        <div className="row end">
          <button type="button" onClick={sheet.onClose}>
            Cancel
          </button>
          <button className="danger">{verb}</button>
        </div>
      </Form>
    </Sheet>
  );
}

/** A few fields and "Save". It closes once `onSave` has succeeded. */
export function FormSheet({ onSave, children, ...sheet }: Props & { onSave: FormProps["onSubmit"] }): ReactNode {
  const action = useAction();
  return (
    <Sheet {...sheet}>
      <Form action={action} onSubmit={(field) => onSave(field).then(sheet.onClose)}>
        {children}
        <Problem text={action.problem} />
        <div className="row end">
          <button className="primary">Save</button>
        </div>
      </Form>
    </Sheet>
  );
}
