// Loaded into weedsync by site.ts. It notes each connection, and sends it where the site's routes say.
const { appendFileSync, readFileSync } = require('node:fs');
const { Socket } = require('node:net');
const { join } = require('node:path');

const folder = process.env.TEST_SITE;
const { connect } = Socket.prototype;

Socket.prototype.connect = function (first, ...rest) {
  const holder = Array.isArray(first) ? first : [first];
  const { host, port } = holder[0];
  appendFileSync(join(folder, 'connections'), `${host}:${port}\n`);
  const route = JSON.parse(readFileSync(join(folder, 'routes'), 'utf8'))[port];
  if (route) holder[0] = { ...holder[0], host: '127.0.0.1', port: route };
  return connect.call(this, Array.isArray(first) ? holder : holder[0], ...rest);
};
