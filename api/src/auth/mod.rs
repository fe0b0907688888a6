//! `/auth/v1`: sign-in, on Supabase's wire.

mod admin;
mod replies;
mod token;

pub use replies::UserReply;

use crate::Routes;

pub fn routes() -> Routes {
    Routes::new().merge(token::routes()).merge(admin::routes())
}
