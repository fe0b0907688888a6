// What the build makes from Markdown files.

declare module "virtual:help" {
  const articles: import("./site/find-articles").Article[];
  export default articles;
}

declare module "virtual:legal" {
  /** The terms and the privacy page, where the operator has supplied them. */
  const pages: { href: string; title: string }[];
  export default pages;
}
