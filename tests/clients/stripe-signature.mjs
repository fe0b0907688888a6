// Prints the header that Stripe's own library makes for a secret and a body.
import Stripe from "stripe";

const [secret, payload] = process.argv.slice(2);
console.log(Stripe.webhooks.generateTestHeaderString({ secret, payload }));
