"""Nodes that carry whole messages: text_source or packer, framer, encoder; and decoder, deframer, message_meter."""
