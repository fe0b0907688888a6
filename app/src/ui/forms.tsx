import { type ComponentProps, type ReactNode, useRef } from "react";

import type { Action } from "./hooks";

export interface FormProps {
  action: Action;
  /** `field` gives what was typed under a name, trimmed. */
  onSubmit: (field: (name: string) => string) => Promise<unknown>;
  className?: string;
  children: ReactNode;
}

export function Form({ action, onSubmit, className = "stack", children }: FormProps): ReactNode {
  return (
    <form
      className={className}
      aria-busy={action.isBusy}
      onSubmit={(event) => {
        event.preventDefault();
        event.stopPropagation();
        const data = new FormData(event.currentTarget);
        action.run(async () => onSubmit((name) => ((data.get(name) as string | null) ?? "").trim()));
      }}
    >
      {children}
    </form>
  );
}

export const Field = ({ label, ...input }: ComponentProps<"input"> & { label: string }): ReactNode => (
  <label className="field">
    <span>{label}</span>
    <input autoComplete="off" {...input} />
  </label>
);

export const Check = ({ label, ...input }: ComponentProps<"input"> & { label: string }): ReactNode => (
  <label className="check">
    <input type="checkbox" {...input} /> {label}
  </label>
);

export const Problem = ({ text }: { text: string | null | undefined }): ReactNode =>
  text && (
    <p className="notice bad" role="alert">
      {text}
    </p>
  );

interface FileProps extends ComponentProps<"button"> {
  accept?: string;
  onFile: (file: File) => void;
}

export function FileButton({ accept, onFile, ...button }: FileProps): ReactNode {
  const input = useRef<HTMLInputElement>(null);
  return (
    <>
      <button type="button" {...button} onClick={() => input.current?.click()} />
      <input
        ref={input}
        hidden
        type="file"
        accept={accept}
        onChange={({ target }) => {
          if (target.files?.[0]) onFile(target.files[0]);
          // So that the same file can be chosen again.
          target.value = "";
        }}
      />
    </>
  );
}
