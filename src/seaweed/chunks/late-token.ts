import { ServerError } from '../../support/errors.js';

/** An upload's token had run out when a server checked it. */
export class LateTokenError extends ServerError {}
