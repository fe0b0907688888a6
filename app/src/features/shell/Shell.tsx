// The frame around every screen of an open library.

import { type ComponentType, lazy, type ReactNode, Suspense } from "react";

import brand from "../../../brand.json";
import { useSignal } from "../../ui/hooks";
import { Icon, type IconName } from "../../ui/Icon";
import { Page } from "../../ui/Page";
import { Link, route, to } from "../../ui/router";
import { OtherLibraries } from "../account/OtherLibraries";
import { BookPage, BooksPage } from "../books/pages";
import { TrashPage } from "../history/TrashPage";
import { IdeaPage, IdeasPage } from "../ideas/pages";
import { NotePage } from "../notes/NotePage";
import { NotesPage } from "../notes/NotesPage";
import { FavouritesPage, ReviewPage } from "../review/ReviewPage";
import { Banners, SyncBadge } from "../sync-state/SyncBadge";
import { SyncPage } from "../sync-state/SyncPage";

const SCREENS = new Map<string, ComponentType<{ query: URLSearchParams }>>([
  ["", NotesPage],
  ["note", NotePage],
  ["books", BooksPage],
  ["book", BookPage],
  ["ideas", IdeasPage],
  ["idea", IdeaPage],
  ["review", ReviewPage],
  ["favourites", FavouritesPage],
  ["import", lazy(() => import("../import/ImportPage"))],
  ["help", lazy(() => import("../help/HelpPage"))],
  ["trash", TrashPage],
  ["sync", SyncPage],
  ["settings", lazy(() => import("./SettingsPage"))],
]);

/** Each opens the first of its screens, and is lit on all of them. */
const TABS: { label: string; icon: IconName; screens: [string, ...string[]] }[] = [
  { label: "Notes", icon: "notes", screens: ["", "note"] },
  { label: "Books", icon: "books", screens: ["books", "book"] },
  { label: "Ideas", icon: "ideas", screens: ["ideas", "idea"] },
  { label: "Review", icon: "review", screens: ["review", "favourites"] },
  { label: "Settings", icon: "settings", screens: ["settings", "trash", "sync", "import"] },
];

const Missing = (): ReactNode => <Page title="There is no such page" hasBack />;

export function Shell(): ReactNode {
  const { screen, query, href } = useSignal(route);
  const Screen = SCREENS.get(screen) ?? Missing;
  return (
    <div className="shell">
      <header className="top">
        <span className="wordmark">
          <img src="/app/icon.svg" alt="" width={26} height={26} /> {brand.name}
        </span>
        <SyncBadge />
        <Link className="help" href={to("help")} aria-label="Help">
          <Icon name="help" />
        </Link>
      </header>
      <nav aria-label="Library">
        {TABS.map(({ label, icon, screens }) => (
          <Link key={label} href={to(screens[0])} aria-current={screens.includes(screen) ? "page" : undefined}>
            <Icon name={icon} /> {label}
          </Link>
        ))}
      </nav>
      <main className="stack">
        <Banners />
        {screen === "settings" && <OtherLibraries />}
        <Suspense>
          <Screen key={href} query={query} />
        </Suspense>
      </main>
    </div>
  );
}
