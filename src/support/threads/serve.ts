// A worker thread's side of a Thread.
import { type MessagePort, parentPort } from 'node:worker_threads';

export interface Orders<Order> {
  /** The id of the first order. The others count up from it. */
  readonly firstId: number;
  readonly orders: Order[];
}

export interface Answers<Answer> {
  readonly ids: number[];
  readonly answers: Answer[];
}

/** Answers are batched this long, because waking the main thread costs it more than a dozen answers do. */
const GATHER_MS = 1;

/** If `work` rejects, the thread ends. */
export function serve<Order, Answer>(work: (order: Order) => Promise<Answer>): void {
  const port = parentPort as MessagePort;
  let gathered: Answers<Answer> = { ids: [], answers: [] };
  const send = (): void => {
    port.postMessage(gathered);
    gathered = { ids: [], answers: [] };
  };
  const answer = (id: number, outcome: Answer): void => {
    gathered.answers.push(outcome);
    if (gathered.ids.push(id) === 1) setTimeout(send, GATHER_MS);
  };
  port.on('message', ({ firstId, orders }: Orders<Order>) => {
    orders.forEach((order, index) => void work(order).then((outcome) => answer(firstId + index, outcome)));
  });
  // An empty first message tells the main thread that this one is ready.
  send();
}
