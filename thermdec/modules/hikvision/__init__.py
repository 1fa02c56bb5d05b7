"""Hikvision DS-2TM06 and HIKMICRO HM-TM5X."""
