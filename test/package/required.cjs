module.exports = {
  main: require('koa-downloadview'),
  deploy: require('koa-downloadview/deploy'),
  s3: require('koa-downloadview/s3'),
  testing: require('koa-downloadview/testing'),
};
