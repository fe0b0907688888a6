import { type ReactNode, useEffect, useRef } from "react";

import { count } from "./format";
import { useKept } from "./hooks";

const STEP = 40;

interface Props<Item> {
  /** Tells this list from others, so that it is as long again when the person comes back. */
  name: string;
  items: Item[];
  className: string;
  children: (item: Item) => ReactNode;
}

/** Grows as it is scrolled, so that a library of any size opens at once. */
export function LongList<Item extends { id: string }>({ name, items, className, children }: Props<Item>): ReactNode {
  const [length, setLength] = useKept(`length of ${name}`, STEP);
  const more = useRef<HTMLButtonElement>(null);
  const hasMore = items.length > length;
  useEffect(() => {
    const grow = (seen: IntersectionObserverEntry[]): void => {
      if (seen.some((entry) => entry.isIntersecting)) setLength(length + STEP);
    };
    const observer = new IntersectionObserver(grow, { rootMargin: "600px" });
    if (more.current) observer.observe(more.current);
    return () => observer.disconnect();
  }, [length, setLength, hasMore]);
  return (
    <>
      <ul className={className}>
        {items.slice(0, length).map((item) => (
          <li key={item.id}>{children(item)}</li>
        ))}
      </ul>
      {hasMore && (
        <button ref={more} onClick={() => setLength(length + STEP)}>
          Show more ({count(items.length - length, "item")} left)
        </button>
      )}
    </>
  );
}
