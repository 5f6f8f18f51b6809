"""The context transducer C and the cascade C o L o G."""
