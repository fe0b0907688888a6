import { type ReactNode, useEffect, useRef } from "react";
import legal from "virtual:legal";

import brand from "../../brand.json";
import { Icon } from "./Icon";
import { goBack, route } from "./router";

interface Props {
  title: string;
  subtitle?: ReactNode;
  hasBack?: boolean;
  actions?: ReactNode;
  children?: ReactNode;
}

/** A screen. Focus goes to the link that the person comes back from, or else to the heading. */
export function Page({ title, subtitle, hasBack, actions, children }: Props): ReactNode {
  const heading = useRef<HTMLHeadingElement>(null);
  useEffect(() => {
    const links = [...document.querySelectorAll<HTMLElement>("main a")];
    const left = links.find((link) => link.getAttribute("href") === route.value.leftBy);
    if (!left) scrollTo(0, 0);
    if (!document.activeElement?.closest("main, dialog")) (left ?? heading.current)?.focus({ preventScroll: !left });
  }, []);
  useEffect(() => void (document.title = `${title} · ${brand.name}`), [title]);
  return (
    <>
      <div className="page-head">
        {hasBack && (
          <button className="bare back" aria-label="Back" onClick={goBack}>
            <Icon name="back" />
          </button>
        )}
        <div className="titles">
          <h1 ref={heading} tabIndex={-1} dir="auto">
            {title}
          </h1>
          {subtitle && <p className="faint">{subtitle}</p>}
        </div>
        {actions && <div className="row">{actions}</div>}
      </div>
      {children}
    </>
  );
}

/** A screen on the way in, before the library is open. */
export function Doorway({ title, children }: Pick<Props, "title" | "children">): ReactNode {
  return (
    <main className="doorway">
      <p className="wordmark">
        <img src="/app/icon.svg" alt="" width={32} height={32} /> {brand.name}
      </p>
      <Page key={title} title={title}>
        {children}
      </Page>
      <footer className="small">
        {[{ href: "/help/", title: "Help" }, ...legal].map(({ href, title }) => (
          <a key={href} href={href} target="_blank">
            {title}
          </a>
        ))}
      </footer>
    </main>
  );
}

export function Section({ title, children }: Pick<Props, "title" | "children">): ReactNode {
  return (
    <section className="card stack" aria-label={title}>
      <h2>{title}</h2>
      {children}
    </section>
  );
}
