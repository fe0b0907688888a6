//! Managed AI, as far as it is pure: the prompts, what is put to the model, and how its answer is read.

mod answer;
pub mod prompts;
mod task;

pub use prompts::{Prompt, PromptName, Prompts};
pub use task::{Action, Answer, Idea, Task};
