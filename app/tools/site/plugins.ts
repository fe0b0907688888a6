import type { Plugin } from "vite";

import type { Content } from "./content.ts";
import { siteFiles } from "./pages.ts";

/** Gives scripts the modules that src/virtual.d.ts declares. */
export function contentModules({ help, legal }: Content): Plugin {
  const modules = new Map<string, unknown>([
    ["virtual:help", help],
    ["virtual:legal", legal.map(({ slug, title }) => ({ href: `/${slug}/`, title }))],
  ]);
  return {
    name: "content-modules",
    resolveId: (id) => (modules.has(id) ? `\0${id}` : null),
    load: (id) => (modules.has(id.slice(1)) ? `export default ${JSON.stringify(modules.get(id.slice(1)))}` : null),
  };
}

/** Writes the public pages beside the script and the styles that they use. */
export function publicPages(content: Content): Plugin {
  return {
    name: "public-pages",
    enforce: "post",
    generateBundle(_, bundle): void {
      const script = Object.values(bundle).find((file) => file.type === "chunk" && file.isEntry)?.fileName ?? "";
      const styles = Object.keys(bundle).filter((name) => name.endsWith(".css"));
      for (const [fileName, source] of siteFiles(content, { script, styles }))
        this.emitFile({ type: "asset", fileName, source });
    },
  };
}
