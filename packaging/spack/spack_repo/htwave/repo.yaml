repo:
  namespace: htwave
  api: v2.0
