export default {
  keys: process.env.COOKIE_SECRET,
  middleware: ['downloads', 'offload'],
  bodyParser: { ignore: '/uploads' },
};
