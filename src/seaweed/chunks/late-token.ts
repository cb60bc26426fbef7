import { ServerError } from '../../support/errors.js';

/** An upload's token had expired when a server checked it. */
export class LateTokenError extends ServerError {}
