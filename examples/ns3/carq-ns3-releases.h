// The calls that differ between releases of ns-3. Only carq-wifi-manager.cc includes this.
//
// ns-3 has no version macro in most builds, so the compiler finds out what exists. Each call has
// two overloads: it takes the one with NewApi if that compiles, and else the one with OldApi.

#ifndef CARQ_NS3_RELEASES_H
#define CARQ_NS3_RELEASES_H

#include <ns3/enum.h>
#include <ns3/wifi-phy.h>
#include <ns3/wifi-utils.h>

// Later releases count power levels from 1. Their ns3::WIFI_MIN_TX_PWR_LEVEL then hides this one.
[[maybe_unused]] constexpr uint8_t WIFI_MIN_TX_PWR_LEVEL = 0;

namespace ns3::releases
{

struct OldApi
{
};

struct NewApi : OldApi
{
};

constexpr uint8_t LOWEST_POWER_LEVEL = WIFI_MIN_TX_PWR_LEVEL;

template <typename Phy>
auto
CountPowerLevels(NewApi, Phy phy) -> decltype(phy->GetNTxPowerLevels())
{
    return phy->GetNTxPowerLevels();
}

template <typename Phy>
auto
CountPowerLevels(OldApi, Phy phy)
{
    return phy->GetNTxPower();
}

// The width that a frame in this mode takes, given at most `allowed`.
template <typename Phy, typename Width>
auto
GetTxWidth(NewApi, Phy phy, WifiMode mode, Width allowed)
    -> decltype(phy->GetTxBandwidth(mode, allowed))
{
    return phy->GetTxBandwidth(mode, allowed);
}

template <typename Phy, typename Mode, typename Width>
auto
GetTxWidth(OldApi, Phy, Mode mode, Width allowed)
{
    return GetChannelWidthForTransmission(mode, allowed);
}

// A guard interval is a Time from 3.43, and a number of nanoseconds before.
template <typename Guard>
auto
GetGuard(NewApi, WifiMode mode, bool shortGuard, Guard heGuard)
    -> decltype(GetGuardIntervalForMode(mode, shortGuard, heGuard))
{
    return GetGuardIntervalForMode(mode, shortGuard, heGuard);
}

template <typename Mode, typename Guard>
auto
GetGuard(OldApi, Mode mode, bool shortGuard, Guard heGuard)
{
    return ConvertGuardIntervalToNanoSeconds(mode, shortGuard, NanoSeconds(heGuard));
}

template <typename Enum, typename Owner>
auto
AccessEnum(NewApi, Enum Owner::*member) -> decltype(MakeEnumAccessor<Enum>(member))
{
    return MakeEnumAccessor<Enum>(member);
}

template <typename Enum, typename Owner>
auto
AccessEnum(OldApi, Enum Owner::*member)
{
    return MakeEnumAccessor(member);
}

} // namespace ns3::releases

#endif
