"""Each robot filters itself and its neighbours together, on measurements that they share."""
