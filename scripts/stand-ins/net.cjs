// Stands for `net` in grpc-js, which asks of every host whether it is IPv6. Node's pattern for that is slow to compile.
const net = require('node:net');

module.exports = { ...net, isIPv6: (host) => host.includes(':') && net.isIPv6(host) };
