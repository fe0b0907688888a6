import { Component, type ReactNode } from "react";

import { messageOf } from "../server/errors";
import { Problem } from "./forms";
import { Doorway } from "./Page";

/** Shows a failure to render, in place of an empty page. */
export class Mishap extends Component<{ children: ReactNode }, { problem?: string }> {
  state: { problem?: string } = {};

  static getDerivedStateFromError(error: unknown): { problem: string } {
    return { problem: messageOf(error) };
  }

  render(): ReactNode {
    if (!this.state.problem) return this.props.children;
    return (
      <Doorway title="This screen could not be shown">
        <Problem text={this.state.problem} />
        <p>Your notes are safe on this device.</p>
        <a className="button primary" href="/app/">
          Open the app again
        </a>
      </Doorway>
    );
  }
}
