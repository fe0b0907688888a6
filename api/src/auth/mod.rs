//! `/auth/v1`: sign-in, on Supabase's wire.

mod admin;
mod google;
mod guard;
mod landing;
mod mail;
mod replies;
mod token;
mod user;

pub use guard::Guards;
pub use replies::UserReply;

use crate::Routes;

pub fn routes() -> Routes {
    Routes::new()
        .merge(token::routes())
        .merge(user::routes())
        .merge(mail::routes())
        .merge(google::routes())
        .merge(admin::routes())
}
